-- The journal is the run's whole record, in order. An agent's history is the part of it that the agent replays.

-- Lua is slow to make text of a number.
function Journal.historyOf(node) return 'history:' .. node.id .. ':' .. (node.restarts == 0 and '0' or node.restarts) end

-- Records an event. If it is news for a node, name that `recipient`.
function Journal.write(event, recipient)
  run.events, run.at = run.events + 1, now
  event.seq, event.at = run.events, now
  local bytes = cmsgpack.pack(event)
  Store.append('journal', bytes)

  if not recipient or recipient.outcome then return event end
  if recipient.kind == 'agent' then
    recipient.history = (recipient.history or 0) + 1
    Store.append(Journal.historyOf(recipient), bytes)
  end
  if recipient.lease then Mail.post(recipient.lease, event.seq, bytes) end
  return event
end

-- Records an event, and mails it to every worker that owns a node.
function Journal.announce(event)
  local bytes = cmsgpack.pack(Journal.write(event))
  for lease in pairs(run.owners) do Mail.post(lease, event.seq, bytes) end
end

-- A worker that has a hold waiting for money is mailed the next hold or charge, whoever's it is.
function Journal.awaitMoney(lease)
  run.awaitingMoney = run.awaitingMoney or {}
  if not run.awaitingMoney[lease] then Store.touch() end
  run.awaitingMoney[lease] = true
end

function Journal.moneyMoved(event)
  Journal.write(event)
  if not run.awaitingMoney then return end
  local bytes = cmsgpack.pack(event)
  for lease in pairs(run.awaitingMoney) do
    if run.owners[lease] then Mail.post(lease, event.seq, bytes) end
  end
  run.awaitingMoney = nil
end

-- Records the result of one of an agent's calls that needs no event of its own kind.
function Journal.answer(node, op, fields)
  fields.type, fields.node, fields.call, fields.was = 'recorded', node.id, op.call, op.was
  fields.effect = fields.effect or op.type
  Journal.write(fields, node)
end
