/** Associates a value with an object for as long as the object lives, like a `WeakMap`. */
export interface Attachment<T> {
  get(owner: unknown): T | undefined
  set(owner: object, value: T): void
}

/** A constructor that returns an object makes that object the `this` of its subclass. */
const Adopting = function (owner: object): object {
  return owner
} as unknown as new (owner: object) => object

/**
 * A `WeakMap` for values that are made for every request. It keeps each in a private field of its key, hidden from user
 * code. With a real `WeakMap`, a read through the Express store costs the application twice the time.
 */
export function attachment<T>(): Attachment<T> {
  class Field extends Adopting {
    #value?: T

    static get(this: void, owner: unknown): T | undefined {
      return typeof owner === 'object' && owner !== null && #value in owner ? owner.#value : undefined
    }

    static set(this: void, owner: object, value: T): void {
      const field = #value in owner ? owner : new Field(owner)
      field.#value = value
    }
  }
  return Field
}
