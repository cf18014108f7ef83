-- The run's keys, behind a write-back cache. A batch reads each record once and writes it once, at the end, with a
-- few commands in all. Every key is KEYS[1] plus a suffix, so all share its hash tag.

local ARGUMENTS_PER_CALL = 2000 -- `unpack` fails near 8,000

local tables, indexes, lists, dropped, undo = {}, {}, {}, {}, {}
local changed = false

local function within(map, name)
  local inner = map[name]
  if not inner then
    inner = {}
    map[name] = inner
  end
  return inner
end

local function callInChunks(command, name, arguments)
  for first = 1, #arguments, ARGUMENTS_PER_CALL do
    redis.call(command, Store.key(name), unpack(arguments, first, math.min(first + ARGUMENTS_PER_CALL - 1, #arguments)))
  end
end

-- Writes a map of changes, in which `false` stands for a removal.
local function writeChanges(name, changes, put, remove, arrange)
  local puts, removals, count = {}, {}, 0
  for key, value in pairs(changes) do
    if value then
      puts[count + 1], puts[count + 2] = arrange(key, value)
      count = count + 2
    else
      removals[#removals + 1] = key
    end
  end
  -- In this order, a key that is emptied and refilled keeps its form, and is not built up again from a small one.
  callInChunks(put, name, puts)
  callInChunks(remove, name, removals)
end

local function scoreFirst(member, score) return score, member end
local function packed(field, record) return field, cmsgpack.pack(record) end

function Store.key(name) return KEYS[1] .. ':' .. name end

-- Marks the batch as one that writes. Journaling does so too; call this for a change that leaves no event.
function Store.touch() changed = true end
function Store.changed() return changed end

-- Tables hold records. Change a record in place: if the batch writes, every record that it read is written back.
function Store.get(name, field)
  local cache = within(tables, name)
  if cache[field] == nil then
    local bytes = redis.call('HGET', Store.key(name), field)
    cache[field] = bytes and cmsgpack.unpack(bytes)
  end
  return cache[field] or nil
end

function Store.put(name, field, record)
  within(tables, name)[field] = record or false
  changed = true
end

local nodes = within(tables, 'nodes')
function Store.node(id) return id and (nodes[id] or Store.get('nodes', id)) end

-- Reads, with one command, the nodes that are about to be asked for. There may be a few hundred.
function Store.prefetch(ids)
  if #ids < 2 then return end
  for i, bytes in ipairs(redis.call('HMGET', Store.key('nodes'), unpack(ids))) do
    if nodes[ids[i]] == nil then nodes[ids[i]] = bytes and cmsgpack.unpack(bytes) end
  end
end

-- Indexes are sorted sets. A score that is at hand as a string is quicker given as one.
function Store.add(name, member, score)
  within(indexes, name)[member] = score
  changed = true
end

function Store.remove(name, member) Store.add(name, member, false) end

-- An index that is read must first be brought up to date. That is the only write before `flush`, and it can be undone.
local function writeEarly(name)
  local before = within(undo, name)
  for member in pairs(indexes[name]) do
    if before[member] == nil then before[member] = redis.call('ZSCORE', Store.key(name), member) end
  end
  writeChanges(name, indexes[name], 'ZADD', 'ZREM', scoreFirst)
  indexes[name] = nil
end

function Store.range(name, min, max, limit, ...)
  if indexes[name] then writeEarly(name) end
  return redis.call('ZRANGEBYSCORE', Store.key(name), min, max, 'LIMIT', 0, limit, ...)
end

function Store.first(name, limit) return Store.range(name, '-inf', '+inf', limit) end

function Store.append(name, value)
  local list = within(lists, name)
  list[#list + 1] = value
  changed = true
end

-- The key must not be read again in this batch.
function Store.drop(name)
  tables[name], indexes[name], lists[name], dropped[name] = nil, nil, nil, true
end

-- Redis keeps the writes of a script that fails. After this there are none.
function Store.rollBack()
  for name, before in pairs(undo) do writeChanges(name, before, 'ZADD', 'ZREM', scoreFirst) end
end

function Store.flush()
  for name in pairs(dropped) do redis.call('UNLINK', Store.key(name)) end
  for name, cache in pairs(tables) do writeChanges(name, cache, 'HSET', 'HDEL', packed) end
  for name, changes in pairs(indexes) do writeChanges(name, changes, 'ZADD', 'ZREM', scoreFirst) end
  for name, values in pairs(lists) do callInChunks('RPUSH', name, values) end
  indexes = {}
  redis.call('SET', KEYS[1], cmsgpack.pack(run))
end
