// Helpers for the two ways of holding a response back. `HeaderGate` intercepts calls before `writeHead`, because the
// Nest module learns its cookie only from the commit. `OutputHold` intercepts the bytes after `write`, because
// express-session has already finalized the headers by the time that it saves.

const ANSWER_HEADERS =
  /^(content-(?!security)|transfer-encoding$|location$|set-cookie$|etag$|last-modified$|cache-control$|expires$)/

/** Whether a header describes the handler's answer, and so must not be sent with an error that replaces it. */
export function describesAnswer(lowerCaseName: string): boolean {
  return ANSWER_HEADERS.test(lowerCaseName)
}

/** Overrides properties of an object, and returns a function that restores the originals. */
export function override(target: object, properties: PropertyDescriptorMap): () => void {
  const originals = Object.keys(properties).map((name) => ({
    name,
    original: Object.getOwnPropertyDescriptor(target, name),
  }))
  for (const name in properties)
    Object.defineProperty(target, name, { configurable: true, ...properties[name] })
  return () => {
    for (const { name, original } of originals.splice(0)) {
      if (original) Object.defineProperty(target, name, original)
      else Reflect.deleteProperty(target, name)
    }
  }
}
