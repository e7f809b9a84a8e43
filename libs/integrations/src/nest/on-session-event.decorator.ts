import type {
  Delivery,
  ErasedEvent,
  ErasedEventType,
  EventType,
  MemberEvent,
  MemberEventType,
  SessionEvent,
} from '#contract'

export type ListenedType = EventType | ErasedEventType | MemberEventType

export interface OnSessionEventOptions {
  group?: string
  /**
   * Called each time the method throws, with the same `this` as the method. Return `'skip'`, or a promise of it, to
   * continue with the next event. Without a group, an event is also skipped after a minute, unless you return `'retry'`.
   */
  onError?(error: unknown, failure: Delivery & { event: SessionEvent | ErasedEvent | MemberEvent }): unknown
}

export interface Subscription extends OnSessionEventOptions {
  method: string | symbol
  types: ListenedType[]
}

const SUBSCRIPTIONS = Symbol.for('sojourn.nest.subscriptions')

/**
 * Calls a method of a provider or a controller with each event of these types. Without a `group`, every instance of the
 * application gets the events that happen while it runs. With a `group`, each event goes to one member, at least once,
 * even if all members were down at the time. The method's second argument is a `Delivery`.
 */
export function OnSessionEvent(
  type: ListenedType | ListenedType[],
  options: OnSessionEventOptions = {},
): MethodDecorator {
  return (prototype, method) => {
    const subscription = { ...options, method, types: [type].flat() }
    Reflect.defineMetadata(SUBSCRIPTIONS, [...subscriptionsOf(prototype), subscription], prototype)
  }
}

/** Includes inherited subscriptions. */
export function subscriptionsOf(target: object): Subscription[] {
  return (Reflect.getMetadata(SUBSCRIPTIONS, target) as Subscription[] | undefined) ?? []
}
