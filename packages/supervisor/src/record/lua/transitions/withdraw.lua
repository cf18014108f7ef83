-- withdraw: a worker that is shutting down takes back its standing claim.
-- op: { lease }
function transitions.withdraw(op) Claims.withdraw(op.lease) end
