-- pause: starts no new leaf and grants no new hold until `resume`. What is running goes on.
-- op: { cause = 'operator' | 'interrupt' }
function byOperator.pause(op) Pausing.pause(op.cause) end
