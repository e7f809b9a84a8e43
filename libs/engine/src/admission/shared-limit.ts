/**
 * A limit that applications share. One application may use all of it while the others are idle, yet each can always get
 * an equal share, even when the others have used up the limit. So the total stays below twice the limit.
 */
export class SharedLimit {
  private used = 0
  private readonly usedBy = new Map<string, number>()

  constructor(
    private readonly max: number,
    private readonly applications: number,
  ) {}

  get total(): number {
    return this.used
  }

  of(application: string): number {
    return this.usedBy.get(application) ?? 0
  }

  isReachedBy(application: string): boolean {
    return this.used >= this.max && this.of(application) >= this.max / this.applications
  }

  /** A negative amount releases what was added. */
  add(application: string, amount: number): void {
    this.used += amount
    this.usedBy.set(application, this.of(application) + amount)
  }
}
