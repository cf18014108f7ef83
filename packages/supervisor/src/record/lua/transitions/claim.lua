-- claim: gives a worker up to `max` queued nodes that it can run, oldest first. They go into `notices.assignments`.
-- op: { lease, key, worker, kind, max, actors, labels = set, takesSuspect, onlySuspects?, isolating?, stands? }
--   `actors` has each name that it serves, with a digest of the code if that is an agent's.
--   `isolating` says that the worker starts a process for each suspect, and how many of those are on their way.
--   `stands` keeps it open for a moment, for one leaf, if it finds none now: see claims.lua.
-- Reply: { more } if this worker could have taken more; { left }, the actors of this kind with work still queued;
--        { suspects }, how many of `max` were left free for such processes

local function mayTake(op, queue)
  if queue.suspect then return op.takesSuspect and Claims.fits(op, queue) end
  return not op.onlySuspects and Claims.fits(op, queue)
end

local function openQueues(op)
  local open = {}
  for name, queue in pairs(run.queues) do
    if queue.kind == op.kind and Queues.isOpen(queue) then open[name] = queue end
  end
  return open
end

local function suspectsToIsolate(op)
  local queued = 0
  for _, queue in pairs(openQueues(op)) do
    if queue.suspect and Claims.fits(op, queue) then queued = queued + queue.size end
  end
  return math.max(0, math.min(queued - op.isolating, op.max))
end

function transitions.claim(op)
  if Store.get('evicted', op.lease) then return { refused = 'FENCED' } end

  local suspects = op.isolating and suspectsToIsolate(op) or 0
  op.max = op.max - suspects

  local ids = {}
  for name, queue in pairs(openQueues(op)) do
    if mayTake(op, queue) then
      for _, id in ipairs(Store.first('queue:' .. name, queue.suspect and 1 or op.max)) do ids[#ids + 1] = id end
    end
  end
  if #ids > op.max then table.sort(ids, function(a, b) return #a < #b or (#a == #b and a < b) end) end
  for i = #ids, op.max + 1, -1 do ids[i] = nil end
  Store.prefetch(ids)

  for _, id in ipairs(ids) do
    local node = Store.node(id)
    local queue = node.queue and run.queues[node.queue]
    if queue and mayTake(op, queue) and not Stopping.reach(node) then
      Queues.remove(node)
      notices.assignments[#notices.assignments + 1] = Claims.assign(op, node, queue.suspect)
      op.takesSuspect = op.takesSuspect and not queue.suspect
    end
  end

  local reply = { left = {}, suspects = suspects }
  for _, queue in pairs(openQueues(op)) do
    reply.left[#reply.left + 1] = queue.actor
    reply.more = reply.more or mayTake(op, queue)
  end
  if op.stands and #ids == 0 and op.max > 0 then Claims.stand(op) end
  return reply
end
