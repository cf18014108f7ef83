-- What an agent can wait for without a child: a time, a message or a person's answer. A wait is known by the
-- sequence number of the event that opened it.

local function receiversOf(node) return 'receivers:' .. node.id .. ':' .. node.restarts end

local function indexesOf(node, wait)
  if wait.on == 'message' then return { receiversOf(node) } end
  return wait.on == 'answer' and { 'questions:' .. node.id, 'questions' } or {}
end

local function forget(node, id, wait)
  Store.put('waits', id, nil)
  for _, index in ipairs(indexesOf(node, wait)) do Store.remove(index, id) end
  if wait.due then Timers.clear('wake', id) end
end

function Waits.open(node, op)
  local wait = { type = 'waiting', node = node.id, call = op.call, on = op.on, question = op.question, due = op.ms and now + op.ms }
  local id = string.format('%.0f', Journal.write(wait, node).seq)
  -- Any wait from before this has been cleared.
  node.waits = node.waits or wait.seq
  Store.put('waits', id, wait)
  for _, index in ipairs(indexesOf(node, wait)) do Store.add(index, id, wait.seq) end
  if wait.due then Timers.set('wake', id, wait.due) end
end

-- Ends a wait, with the message or answer that ended it, if any.
function Waits.wake(id, value)
  local wait = Store.get('waits', id)
  local node = Store.node(wait.node)
  if not node.waits or wait.seq < node.waits then return Store.put('waits', id, nil) end
  forget(node, id, wait)
  Journal.write({ type = 'woke', node = node.id, call = wait.call, value = value }, node)
end

-- Questions are withdrawn now. There may be any number of other waits, so they are only made void.
function Waits.clear(node)
  for _, id in ipairs(Store.first('questions:' .. node.id, -1)) do forget(node, id, Store.get('waits', id)) end
  Store.drop(receiversOf(node))
  node.waits = nil
end

-- An inbox keeps its messages by number until its node settles. `sent` have arrived, and `read` have been taken.
function Waits.messageAt(node, number) return Store.get('inbox:' .. node.id, tostring(number)).message end

-- Gives an agent's oldest unread message to its oldest waiting `receive`, if it has both.
function Waits.deliver(node)
  local receiver = (node.read or 0) < (node.sent or 0) and Store.first(receiversOf(node), 1)[1]
  if not receiver then return end
  node.read = (node.read or 0) + 1
  Waits.wake(receiver, Waits.messageAt(node, node.read))
end

function Waits.post(node, from, message)
  node.sent = (node.sent or 0) + 1
  Store.put('inbox:' .. node.id, tostring(node.sent), { message = message })
  -- A leaf is told, and fetches the message itself. An agent hears of it only when it receives.
  Journal.write({ type = 'sent', node = node.id, from = from, message = message }, node.kind == 'executor' and node)
  if node.waits then Waits.deliver(node) end
end

function Timers.on.wake(id) Waits.wake(id) end
