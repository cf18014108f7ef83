-- A worker's mail is what it has yet to read about the nodes that it owns. It is an index of bundles: what one batch posts
-- to a lease is one member, end to end, and its score is the last sequence number in it.

local BUNDLES_PER_REPLY = 16 -- as in mail.ts
local MAX_COPY_BYTES = 128 * 1024

local posted, copies = {}, {}

local function boxOf(lease) return 'mail:' .. lease end

function Mail.post(lease, seq, bytes)
  local bundle = posted[lease] or {}
  posted[lease], bundle[#bundle + 1], bundle.last = bundle, bytes, seq
  notices.mailFor[lease] = true
end

function Mail.drop(lease)
  posted[lease], notices.mailFor[lease] = nil, true
  Store.drop(boxOf(lease))
end

-- How a lease stands in the run now. It goes before the mail that follows on from `after`: see `Heading` in mail.ts.
local function heading(lease, after)
  if not run then return cmsgpack.pack({}) end
  local owner = run.owners[lease]
  return cmsgpack.pack({
    nonce = run.nonce, graceMs = run.graceMs, events = run.events, at = run.at,
    after = after, since = owner and owner.since, standsForMs = Claims.standsForMs(lease),
  })
end

-- Follows `Store.flush`. The writer has read its own mail up to `read`. Any other worker that has left a key gets a copy.
function Mail.flush(writer, read)
  if run.owners[writer] then redis.call('ZREMRANGEBYSCORE', Store.key(boxOf(writer)), '-inf', read) end
  for lease, bundle in pairs(posted) do
    local box, bytes, key = Store.key(boxOf(lease)), table.concat(bundle), run.owners[lease].key
    if key and lease ~= writer and #bytes <= MAX_COPY_BYTES then
      local after = tonumber(redis.call('ZRANGE', box, -1, -1, 'WITHSCORES')[2]) or 0
      copies[#copies + 1] = { lease, key, heading(lease, after), bytes }
    end
    redis.call('ZADD', box, bundle.last, bytes)
  end
end

-- For the writer to send on: { lease, key, heading, bundle } each.
function Mail.copies() return copies end

-- A heading, and then bundles.
function Mail.unread(lease, read)
  if not (run and run.owners[lease]) then return { heading(lease) } end
  return { heading(lease), unpack(Store.range(boxOf(lease), '(' .. read, '+inf', BUNDLES_PER_REPLY)) }
end
