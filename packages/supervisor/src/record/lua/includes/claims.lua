-- A claim is a worker's request for nodes, as in claim.lua. One that finds nothing may stand for a moment. The next
-- leaf that it fits is then assigned by the commit that spawns it, and is never queued.

local STANDS_FOR_MS = 100

function Claims.fits(claim, work)
  if not claim.actors[work.actor] then return false end
  for _, label in ipairs(work.placement or {}) do
    if not claim.labels[label] then return false end
  end
  for _, lease in ipairs(work.except or {}) do
    if lease == claim.lease then return false end
  end
  return true
end

-- Starts an attempt, and returns the `Assignment` that its worker must be given.
function Claims.assign(claim, node, suspect)
  Owners.assign(node, claim.lease, claim.key)
  local started = Journal.write({ type = 'started', node = node.id, attempt = node.attempt, worker = claim.worker })
  node.woken = nil
  local assignment = {
    node = node.id, parent = node.parent, kind = node.kind, actor = node.actor, task = node.task, seq = started.seq,
    attempt = node.attempt, restarts = node.restarts, parentRestarts = node.parentRestarts, read = node.readBefore,
    suspect = suspect, timeoutMs = node.timeoutMs, matched = node.matched, records = node.records,
  }
  if node.kind ~= 'agent' then return assignment end

  local code = claim.actors[node.actor]
  -- An agent's clock starts at the same time in every replay.
  if not node.history then node.epoch, node.code = now, not node.parent and code or nil end
  assignment.history, assignment.epoch, assignment.generation = node.history, node.epoch, node.generation
  assignment.placement, assignment.onTrial = node.placement, (node.losses or node.divergedOn) and true
  assignment.isEdited = node.code and node.code ~= code or nil
  return assignment
end

-- A clock that is set back must not bring one back.
local function isLive(claim) return now < claim.ends and claim.ends <= now + STANDS_FOR_MS end

local function forgetEnded()
  for lease, claim in pairs(run.standing or {}) do
    if not isLive(claim) then Claims.withdraw(lease) end
  end
end

function Claims.stand(claim)
  if run.result then return end
  forgetEnded()
  notices.stoodAt = notices.stoodAt or run.events
  run.standing = run.standing or {}
  run.standing[claim.lease] = {
    lease = claim.lease, key = claim.key, worker = claim.worker, actors = claim.actors, labels = claim.labels,
    ends = now + STANDS_FOR_MS,
  }
  Store.touch()
end

function Claims.withdraw(lease)
  if not (run.standing and run.standing[lease]) then return end
  run.standing[lease] = nil
  if not next(run.standing) then run.standing = nil end
  Store.touch()
end

function Claims.standsForMs(lease)
  local claim = run.standing and run.standing[lease]
  return claim and isLive(claim) and claim.ends - now or nil
end

-- Gives a new node to a standing claim, and returns true, if it could have been claimed now and would pass no other.
-- One that has `takeover: false` is left for a worker that is known to be alive.
function Claims.handOut(node)
  if not run.standing or node.kind ~= 'executor' or node.once then return end
  if Pausing.isHalted() or run.queues[Queues.nameOf(node)] or Stopping.closing(node) then return end
  forgetEnded()
  for lease, claim in pairs(run.standing or {}) do
    if Claims.fits(claim, node) then
      Claims.withdraw(lease)
      local assignment = Claims.assign(claim, node)
      Mail.post(lease, assignment.seq, cmsgpack.pack({ seq = assignment.seq, assignment = assignment }))
      return true
    end
  end
end
