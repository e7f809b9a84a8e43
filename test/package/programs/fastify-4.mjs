import assert from 'node:assert/strict'
import Fastify from 'fastify'
import { load, passed, secret, sessions } from './common.mjs'

const { sojourn } = await load('sojourn-client/fastify')
await assert.rejects(
  Fastify().register(sojourn, { sessions, secret }).ready(),
  /sojourn - expected '5.x' fastify/,
)
await passed()
