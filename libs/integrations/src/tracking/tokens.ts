// A snapshot of an array as one flat list: its JSON, token by token. Every request takes one of each array that it
// loads. With `JSON.stringify` in its place, a write of a 20 KB session costs the application a fifth more.
import type { Attributes } from '#contract'
import { asJson, type JsonPrimitive, put } from './json-rules.js'

const ARRAY = Symbol('[')
const OBJECT = Symbol('{')
const END = Symbol('end')

/** The items one after the other, without brackets around them. So an array that has grown starts with its old tokens. */
export type Tokens = (JsonPrimitive | symbol)[]

export function tokensOf(items: unknown[], attribute: string, depth: number, tokens: Tokens = []): Tokens {
  for (const item of items) add(asJson(item, attribute, depth + 1) ?? null, attribute, depth + 1, tokens)
  return tokens
}

function add(value: JsonPrimitive | object, attribute: string, depth: number, tokens: Tokens): void {
  if (typeof value !== 'object' || value === null) return void tokens.push(value)
  if (Array.isArray(value)) {
    tokens.push(ARRAY)
    tokensOf(value, attribute, depth, tokens)
  } else {
    tokens.push(OBJECT)
    for (const key in value) {
      if (!Object.prototype.hasOwnProperty.call(value, key)) continue
      const member = asJson((value as Attributes)[key], attribute, depth + 1)
      if (member === undefined) continue
      tokens.push(key)
      add(member, attribute, depth + 1, tokens)
    }
  }
  tokens.push(END)
}

/** The items from the token at `start` on, as plain JSON data. */
export function itemsOf(tokens: Tokens, start = 0): unknown[] {
  let position = start
  const hasMore = (): boolean => position < tokens.length && tokens[position] !== END

  function items(): unknown[] {
    const list = []
    while (hasMore()) list.push(next())
    return list
  }

  function members(): Attributes {
    const object = {}
    while (hasMore()) put(object, next() as string, next())
    return object
  }

  function next(): unknown {
    const token = tokens[position++]
    if (token !== ARRAY && token !== OBJECT) return token
    const value = token === ARRAY ? items() : members()
    position++
    return value
  }

  return items()
}

export function startsWith(tokens: Tokens, start: Tokens): boolean {
  return start.every((token, index) => token === tokens[index])
}
