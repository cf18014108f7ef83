-- Reads channels, all at one instant.
-- ARGV: 1 msgpack [{ name, content?, ids?, unless? }]. `content` asks for it, `unless` the token is still that one.
-- Reply: the step; then for each channel, nothing if it is unset, or its kind, its token, the length of its list,
--        how many of `ids` it has, and its content if that was asked for

local reply = { head.step or 0 }
for i, wanted in ipairs(cmsgpack.unpack(ARGV[1])) do
  local name = wanted.name
  local cell = cellOf(name, head.step or 0)
  local row = {}
  if cell then
    row = { cell.kind, cell.token, cell.list and redis.call('LLEN', key('list:' .. name)) or 0, 0 }
    for _, id in ipairs(wanted.ids or {}) do row[4] = row[4] + redis.call('HEXISTS', key('places:' .. name), id) end
    if wanted.content and wanted.unless ~= cell.token then
      row[5] = cell.list and redis.call('LRANGE', key('list:' .. name), 0, -1) or redis.call('HGET', key('values'), name)
    end
  end
  reply[i + 1] = row
end
return reply
