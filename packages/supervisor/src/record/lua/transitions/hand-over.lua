-- handOver: a worker that is shutting down gives a node back, so that another need not wait for its lease.
function byOwner.handOver(node) Lifecycle.takeOver(node, 'handover') end
