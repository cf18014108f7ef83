-- What an agent can wait for without a child: a time, a message or a person's answer. A wait is known by the
-- sequence number of the event that opened it.

local function indexesOf(wait)
  if wait.on == 'message' then return { 'waits:' .. wait.node, 'receivers:' .. wait.node } end
  if wait.on == 'answer' then return { 'waits:' .. wait.node, 'questions' } end
  return { 'waits:' .. wait.node }
end

local function forget(id, wait)
  Store.put('waits', id, nil)
  for _, index in ipairs(indexesOf(wait)) do Store.remove(index, id) end
  if wait.due then Timers.clear('wake', id) end
end

function Waits.open(node, op)
  local wait = { type = 'waiting', node = node.id, call = op.call, on = op.on, question = op.question, due = op.ms and now + op.ms }
  local id = string.format('%.0f', Journal.write(wait, node).seq)
  node.waits = true
  Store.put('waits', id, wait)
  for _, index in ipairs(indexesOf(wait)) do Store.add(index, id, wait.seq) end
  if wait.due then Timers.set('wake', id, wait.due) end
end

-- Ends a wait, with the message or answer that ended it, if any.
function Waits.wake(id, value)
  local wait = Store.get('waits', id)
  forget(id, wait)
  Journal.write({ type = 'woke', node = wait.node, call = wait.call, value = value }, Store.node(wait.node))
end

function Waits.clear(node)
  for _, id in ipairs(Store.first('waits:' .. node.id, -1)) do forget(id, Store.get('waits', id)) end
  node.waits = nil
end

-- An inbox keeps its messages by number until its node settles. `sent` have arrived, and `read` have been taken.
function Waits.messageAt(node, number) return Store.get('inbox:' .. node.id, tostring(number)).message end

-- Gives an agent's oldest unread message to its oldest waiting `receive`, if it has both.
function Waits.deliver(node)
  local receiver = (node.read or 0) < (node.sent or 0) and Store.first('receivers:' .. node.id, 1)[1]
  if not receiver then return end
  node.read = (node.read or 0) + 1
  Waits.wake(receiver, Waits.messageAt(node, node.read))
end

function Waits.post(node, from, message)
  node.sent = (node.sent or 0) + 1
  Store.put('inbox:' .. node.id, tostring(node.sent), { message = message })
  -- A leaf is told, and fetches the message itself. An agent hears of it only when it receives.
  Journal.write({ type = 'sent', node = node.id, from = from, message = message }, node.kind == 'executor' and node)
  if node.waits then Waits.deliver(node) end
end

function Timers.on.wake(id) Waits.wake(id) end
