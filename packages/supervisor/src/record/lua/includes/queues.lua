-- Nodes wait for a worker in queues, oldest node first. Nodes share a queue if the same workers may take them.

-- A node that has lost this many workers may be what killed them, and so may one whose worker is known to have
-- crashed, or that got stuck. Such suspects are run apart from each other, so that the culprit takes no other down with it.
local SUSPECT_AFTER_LOSSES = { executor = 2, agent = 3 }

-- Also returns whether the node is a suspect.
function Queues.nameOf(node)
  local suspect = (node.suspect or node.stuckIn) and true or (node.losses or 0) >= SUSPECT_AFTER_LOSSES[node.kind] or nil
  local name = node.kind .. ':' .. node.actor
  if node.placement then name = name .. '\non ' .. table.concat(node.placement, '\non ') end
  if node.divergedOn then name = name .. '\nnot ' .. table.concat(node.divergedOn, ' ') end
  return suspect and name .. '\nsuspect' or name, suspect
end

function Queues.push(node)
  local name, suspect = Queues.nameOf(node)
  local queue = run.queues[name]
    or { kind = node.kind, actor = node.actor, placement = node.placement, except = node.divergedOn, suspect = suspect, size = 0 }
  queue.size = queue.size + 1
  run.queues[name] = queue
  node.state, node.queue = 'queued', name
  Store.add('queue:' .. name, node.id, node.id)
  Queues.offer(queue)
end

function Queues.remove(node)
  local queue = run.queues[node.queue]
  queue.size = queue.size - 1
  if queue.size == 0 then run.queues[node.queue] = nil end
  Store.remove('queue:' .. node.queue, node.id)
  node.queue = nil
end

-- Agents go on during a pause, since they spend only through holds.
function Queues.isOpen(queue) return queue.kind == 'agent' or not Pausing.isHalted() end

function Queues.offer(queue)
  if Queues.isOpen(queue) then notices.offers[queue.kind .. ':' .. queue.actor] = true end
end
