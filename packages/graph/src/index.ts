export type { Checkpoint } from './supersteps/checkpoint.js'
export type { UpdateOf } from './supersteps/definition.js'
export { defineGraph, type Graph } from './supersteps/graph.js'
export type { GraphEvent } from './supersteps/history.js'
