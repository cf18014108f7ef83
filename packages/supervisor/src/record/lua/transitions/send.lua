-- send: puts a message in a node's inbox, for an agent or for an operator.
-- op: { target, message }, and `call` from an agent
-- Reply, and the agent's journaled result: { refused = 'NODE_NOT_FOUND' | 'NODE_ENDED' }, or nothing

local function send(op, from)
  local target = Store.node(op.target)
  if not target then return 'NODE_NOT_FOUND' end
  if target.state == 'settled' then return 'NODE_ENDED' end
  Waits.post(target, from, op.message)
end

function byOwner.send(node, op) Journal.answer(node, op, { name = op.target, refused = send(op, node.id) }) end

function byOperator.send(op) return { refused = send(op) } end
