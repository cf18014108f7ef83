-- Applies one batch of operations to a run, atomically and in order. Each checks all that it needs before it changes
-- anything, and a refusal is a reply, so one operation never spoils another.
--
-- A writer has one batch in flight at a time, and numbers them. The reply to its latest is kept, so a batch that is
-- sent again, because a connection was cut, gets the same reply and changes nothing.
--
-- KEYS: 1 the run; 2 as in clock.ts
-- ARGV: 1 the writer, 2 the batch's number, 3 the operations, as msgpack
--       4 the writer's lease, or '' if it has none; 5 the sequence number of the last mail that it has read
--       6 the run's nonce, or ''; from 7 on, the sequence number and the time of each event that it relies on
-- Reply: msgpack { replies, notices, now }; copies of other workers' mail; and the writer's own, as in mail.lua

local RECEIPTS_KEPT_MS = 60 * 60 * 1000
local QUIET_AFTER_MS = 4000 -- less than in poll-schedule.ts

local writer, number, lease, mailRead, nonce = ARGV[1], tonumber(ARGV[2]), ARGV[4], ARGV[5], ARGV[6]

local function applyRequest(op)
  if Store.get('requests', op.request) then return nil end
  -- Whoever cancels a run that has ended has what they wanted.
  if run.result and op.type ~= 'cancel' then return { refused = 'RUN_ENDED' } end
  local reply = byOperator[op.type](op)
  if not (reply and reply.refused) then Store.put('requests', op.request, { at = now }) end
  return reply
end

local function apply(op)
  if not run and op.type ~= 'start' then return { refused = 'RUN_NOT_FOUND' } end
  if op.request then return applyRequest(op) end
  if not op.node then return transitions[op.type](op) end
  local node = Owners.check(op)
  if not node then return { refused = 'FENCED' } end
  return byOwner[op.type](node, op)
end

local function prefetchNodes(ops)
  local ids = {}
  for _, op in ipairs(ops) do
    if op.node and op.node ~= ids[#ids] then ids[#ids + 1] = op.node end
  end
  Store.prefetch(ids)
end

local function applyAll(ops)
  prefetchNodes(ops)
  if run then Timers.fire() end
  local replies, nothing = {}, {}
  for i, op in ipairs(ops) do replies[i] = apply(op) or nothing end
  if Store.changed() then Timers.fire() end
  return replies
end

-- Even a batch that changed nothing needs one: a copy that arrives late might find work to claim.
local function needsReceipt(ops)
  for _, op in ipairs(ops) do
    if op.type ~= 'tick' then return true end
  end
end

-- Nobody polls a quiet run, so its supervisor must hear of the first change for certain. A message on NATS dies with its
-- sender; this is published by the commit itself.
local function announceWaking(lastEventAt)
  if lastEventAt and math.abs(run.at - lastEventAt) < QUIET_AFTER_MS then return end
  local namespace, id = string.match(KEYS[1], '^(.-):run:{(.*)}$')
  redis.pcall('PUBLISH', namespace .. (lastEventAt and ':runs:woke' or ':runs:started'), id)
end

local function applyBatch()
  local ops, lastEventAt, status = cmsgpack.unpack(ARGV[3]), run and run.at, run and Lifecycle.statusOfRun()
  local ok, replies = pcall(applyAll, ops)
  if not ok then
    Store.rollBack()
    error(replies, 0)
  end

  if Store.changed() then
    Store.flush()
    Mail.flush(lease, mailRead)
    notices.changed = true
    if Lifecycle.statusOfRun() ~= status then notices.listing = Lifecycle.listing() end
    announceWaking(lastEventAt)
  end

  local result = cmsgpack.pack({ replies = replies, notices = notices, now = now })
  if run and needsReceipt(ops) then
    redis.call('HSET', Store.key('receipts'), writer, ARGV[2] .. ' ' .. result)
    if run.result then redis.call('PEXPIRE', Store.key('receipts'), RECEIPTS_KEPT_MS) end
  end
  return result
end

-- A failover, or a crash without fsync, can take back writes that were acknowledged.
local function isLost(seq, at)
  if seq == 0 or (seq == run.events and at == run.at) then return false end
  return seq > run.events or cmsgpack.unpack(redis.call('LINDEX', Store.key('journal'), seq - 1)).at ~= at
end

local function isRewound()
  for i = 7, #ARGV, 2 do
    if isLost(tonumber(ARGV[i]), tonumber(ARGV[i + 1])) then return true end
  end
end

-- While a cluster moves the run to another shard, a key that does not exist is refused. That must come before any write.
local stored = redis.call('MGET', KEYS[1], Store.key('absent'))[1]
run = stored and cmsgpack.unpack(stored) or nil
-- The writer's run has been removed, and this one merely has the same id.
if run and nonce ~= '' and run.nonce ~= nonce then run = nil end
if run and not (run.format == 1 or run.format == FORMAT) then return redis.error_reply('FORMAT ' .. run.format) end
if run and isRewound() then return redis.error_reply('REWOUND it has lost writes') end

local receipt = run and redis.call('HGET', Store.key('receipts'), writer) or '0 '
local gap = string.find(receipt, ' ', 1, true)
local latest = tonumber(string.sub(receipt, 1, gap - 1))
if number < latest then return redis.error_reply('STALE a later batch of this writer has been applied') end

local result = number == latest and string.sub(receipt, gap + 1) or applyBatch()
return { result, Mail.copies(), unpack(Mail.unread(lease, mailRead)) }
