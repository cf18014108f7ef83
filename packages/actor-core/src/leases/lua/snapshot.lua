-- Lists the leases, after revoking the overdue ones if asked to.
-- KEYS: 1 expiry times, 2 holders, 3 the fencing counter
-- ARGV: 1 'revoke' or 'look'
-- Reply: the highest fencing number granted; fencing number and holder, pair by pair; the overdue fencing numbers
local overdue = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now)
if ARGV[1] == 'revoke' then
  for _, fence in ipairs(overdue) do
    redis.call('ZREM', KEYS[1], fence)
    redis.call('HDEL', KEYS[2], fence)
  end
end
return { tonumber(redis.call('GET', KEYS[3]) or 0), redis.call('HGETALL', KEYS[2]), overdue }
