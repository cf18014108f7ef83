-- answer: gives a person's answer to the agent that asked.
-- op: { wait, value }
-- Reply: { refused = 'UNKNOWN_QUESTION' }, or nothing
function byOperator.answer(op)
  local wait = Store.get('waits', op.wait)
  if not wait or wait.on ~= 'answer' then return { refused = 'UNKNOWN_QUESTION' } end
  Waits.wake(op.wait, op.value)
end
