export const KAFKA_VERSION: string

export function missingTools(): string | undefined

export function classPath(): Promise<string>
