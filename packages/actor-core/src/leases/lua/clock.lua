-- Opens each lease script: leases are timed by Redis's clock alone.
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
