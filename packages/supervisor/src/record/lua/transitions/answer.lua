-- answer: gives a person's answer to the agent that asked.
-- op: { wait, value }
-- Reply: { refused = 'UNKNOWN_QUESTION' }, or nothing
function byOperator.answer(op)
  local wait = Store.get('waits', op.wait)
  if not (wait and wait.on == 'answer' and Waits.wake(op.wait, op.value)) then return { refused = 'UNKNOWN_QUESTION' } end
end
