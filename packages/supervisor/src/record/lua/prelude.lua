-- A run's record changes through one script only. It is put together from clock.ts, which gives `now`, then this
-- file, then includes/, then transitions/, then commit.lua, which is the place to start reading.

-- The latest stored format. run-record.ts says how a run gets to it.
local FORMAT = 2
local ROOT = '0'

local Store, Journal, Mail, Ledger, Queues, Claims, Owners, Timers = {}, {}, {}, {}, {}, {}, {}, {}
local Lifecycle, Stopping, Restarts, Waits, Pausing, Records, Limited = {}, {}, {}, {}, {}, {}, {}

-- What to do when a timer fires, by its kind. Each gets the id that the timer was set with.
Timers.on = {}

-- Transitions by name. `byOwner` ones come from a node's worker, and are fenced; `byOperator` ones are applied once
-- for each request id.
local transitions, byOwner, byOperator = {}, {}, {}

-- The run's own record; nil until `start`.
local run

-- What the caller must publish once this commit is durable.
local notices = { offers = {}, mailFor = {}, assignments = {} }

-- Counts something for the caller's metrics.
local function tally(name, amount)
  notices.tally = notices.tally or {}
  notices.tally[name] = (notices.tally[name] or 0) + amount
end
