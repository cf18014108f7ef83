-- The life of a node:
--
--   queued -> running -> draining -> settled
--     ^          |           |
--     +----------+           |      taken over, handed over, continued as new, or held back by a limit
--     +---- restarting <-----+
--
-- `draining` is the join barrier: the node's outcome is known, but some of its children are still live.

local MAX_LOSSES = 5

function Lifecycle.childrenOf(node) return 'children:' .. node.id end

-- As `statusOf` in view.ts.
function Lifecycle.statusOfRun()
  return run.result and run.result.status or run.parked > 0 and 'parked' or run.paused and 'paused' or 'running'
end

-- What the index of runs must say of this one.
function Lifecycle.listing() return { nonce = run.nonce, events = run.events, status = Lifecycle.statusOfRun(), tags = run.tags } end

-- Starts or queues a node that has been admitted; or settles it at once, with the result that an earlier run had for it.
function Lifecycle.begin(node, reused, was)
  if not reused then return Claims.handOut(node) or Queues.push(node) end
  if reused.progress then Journal.write({ type = 'progressed', node = node.id, value = reused.progress }) end
  for _, message in ipairs(reused.messages or {}) do Waits.post(Store.node(node.parent), node.id, message) end
  Lifecycle.finish(node, { status = 'done', out = reused.out, verdict = reused.verdict, warnings = reused.warnings, saved = reused.saved, was = was })
end

-- Admits a node whose budget has been checked. `op.spec` is what its spawn asked for.
function Lifecycle.create(parent, op)
  local node = op.spec
  node.id, node.parent, node.depth = string.format('%d', run.nodes), parent and parent.id, parent and parent.depth + 1 or 0
  node.parentRestarts = parent and parent.restarts > 0 and parent.restarts or nil
  node.attempt, node.restarts, node.reserved, node.spent = 0, 0, {}, {}
  run.nodes = run.nodes + 1
  Store.put('nodes', node.id, node)

  -- An ancestor's deadline reaches this node by cascade, so a node can only ever shorten the time that it has.
  if op.deadlineMs then
    node.deadline = now + op.deadlineMs
    Timers.set('deadline', node.id, node.deadline)
  end
  if parent then
    Ledger.reserve(parent, node.limit)
    parent.live = (parent.live or 0) + 1
    Store.add(Lifecycle.childrenOf(parent), node.id, node.id)
  end
  Journal.write({
    type = 'spawned', node = node.id, parent = node.parent, call = op.call, kind = node.kind, actor = node.actor,
    label = node.label, task = node.task, limit = node.limit, deadline = node.deadline, placement = node.placement,
    matched = node.matched, was = op.was,
  }, parent)
  -- An agent that is following an earlier run's history says itself when each child's turn has come.
  node.state = 'queued'
  if not op.was then Lifecycle.begin(node, op.reused) end
end

function Lifecycle.awaitsRelease(node) return node.state == 'queued' and not (node.queue or node.limited) end

-- Takes a node away from its worker or out of its queue.
local function vacate(node)
  if node.queue then Queues.remove(node) end
  if node.limited then Limited.remove(node) end
  if node.lease then Owners.release(node) end
  if node.holds then Ledger.forfeitHolds(node) end
end

local function settle(node, parent)
  if node.records then Records.conclude(node, false) end
  local event = node.outcome
  event.providerFailed = nil
  event.type, event.node, event.parent, event.retryable = 'settled', node.id, node.parent, nil
  event.label, event.restarts, event.spent, event.estimated = node.label or node.actor, node.restarts, node.spent, node.estimated
  Journal.write(event, parent)

  Ledger.refund(node)
  if node.deadline then Timers.clear('deadline', node.id) end
  if node.sent then Store.drop('inbox:' .. node.id) end
  -- The journal has the rest. Only what the ledger and a late request may ask about is kept.
  Store.put('nodes', node.id, {
    id = node.id, parent = node.parent, state = 'settled', limit = node.limit, reserved = node.reserved, spent = node.spent,
    late = node.stop and node.stop.reason == 'deadline' or nil,
  })

  if not parent then
    run.result, run.standing = event, nil
    notices.ended = true
    for _, name in ipairs({ 'timers', 'waits', 'questions', 'askers', 'limited' }) do Store.drop(name) end
    return
  end
  Store.remove(Lifecycle.childrenOf(parent), node.id)
  parent.live = parent.live - 1
  if parent.live == 0 and parent.state == 'draining' then Lifecycle.conclude(parent) end
end

-- An agent starts again with the task that it has returned. A message that its code never got stays in its inbox.
local function continueAsNew(node)
  local outcome = node.outcome
  Records.conclude(node, true)
  node.task, node.generation, node.placement = outcome.out, (node.generation or 0) + 1, outcome.continues.placement
  node.read = (node.readBefore or 0) + outcome.continues.received + (node.skipped or 0)
  node.readBefore, node.skipped = node.read, nil
  node.outcome, node.history, node.losses, node.suspect, node.ringAt, node.regroup, node.closed = nil
  Journal.write({ type = 'continued', node = node.id, task = node.task })
  Queues.push(node)
end

-- A node with an outcome and no live children continues as new, restarts or settles.
function Lifecycle.conclude(node)
  local parent = Store.node(node.parent)
  if node.history then Store.drop(Journal.historyOf(node)) end
  if node.ringAt then Store.drop(Restarts.timesOf(node)) end
  if node.outcome.continues then return continueAsNew(node) end
  if not (parent and Restarts.consider(node, parent)) then settle(node, parent) end
end

-- Gives a node its outcome. Its children are stopped, and it concludes when the last of them has settled.
function Lifecycle.finish(node, outcome)
  vacate(node)
  node.outcome = outcome
  if node.stop then Timers.clear('grace', node.id) end
  if node.waits then Waits.clear(node) end
  if node.divergedOn then Pausing.unpark(node) end
  if (node.live or 0) == 0 then return Lifecycle.conclude(node) end

  node.state, node.closed = 'draining', true
  Journal.write({ type = 'draining', node = node.id })
  Stopping.cascade(node)
end

-- A running node's worker has let go of it, willingly or by dying. Another attempt follows, if one may.
-- `death` is what is known of how the worker died, as in evict.lua.
function Lifecycle.takeOver(node, cause, death)
  death = death or {}
  if node.stop then return Lifecycle.finish(node, Stopping.outcomeOf(node)) end
  if cause == 'worker-lost' and not death.blameless then node.losses = (node.losses or 0) + 1 end
  if death.crashed then node.suspect = true end

  local lost = { status = 'down', reason = 'worker-lost', infra = true }
  if node.once then
    lost.why, lost.retryable = 'its worker went away, and it has `takeover: false`', false
  elseif (node.losses or 0) >= MAX_LOSSES then
    local how = death.alone and '' or ', and may be what kills them'
    lost.why = 'it lost ' .. node.losses .. ' workers' .. how .. (death.why and ': ' .. death.why or '')
  end
  if lost.why then return Lifecycle.finish(node, lost) end

  vacate(node)
  if cause == 'worker-lost' then tally('takeovers', 1) end
  Journal.write({ type = 'requeued', node = node.id, cause = cause, why = death.why })
  Queues.push(node)
end
