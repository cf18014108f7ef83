export { CHECKPOINT_STEP, type Checkpoint } from './checkpoint.js'
export type { UpdateOf } from './definition.js'
export { defineGraph, type Graph } from './graph.js'
export type { GraphEvent } from './history.js'
