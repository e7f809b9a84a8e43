import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { printable } from '#contract'

/** Every command's output goes through here. It waits for a slow reader, so that output does not pile up. */
export async function print(...lines: string[]): Promise<void> {
  const text = lines.map((line) => `${printable(line)}\n`).join('')
  if (!process.stdout.write(text)) await once(process.stdout, 'drain')
}

export function printJson(value: unknown): Promise<void> {
  return print(JSON.stringify(value))
}

/** Writes progress and remarks to stderr, so that they stay out of piped output. */
export function remark(line: string): void {
  process.stderr.write(`${printable(line)}\n`)
}

/** Whether a person is there to see a question and to answer it. */
export function canAsk(): boolean {
  return process.stdin.isTTY && process.stderr.isTTY
}

/** Anything but a yes is a no, and so is the end of the input. */
export async function confirm(question: string): Promise<boolean> {
  process.stderr.write(`${printable(question)} [y/N] `)
  const lines = createInterface({ input: process.stdin })
  try {
    for await (const line of lines) return /^y(es)?$/i.test(line.trim())
    return false
  } finally {
    lines.close()
  }
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

export type Cell = string | number | boolean | null | undefined

/** Aligned columns that can be printed a page at a time. A column widens when it must, and never narrows. */
export class Table {
  private readonly widths: number[] = []

  constructor(private heading?: string[]) {}

  async print(rows: Cell[][]): Promise<void> {
    if (rows.length === 0) return
    const lines = [...(this.heading ? [this.heading] : []), ...rows].map((row) =>
      row.map((cell) => printable(String(cell ?? '-'))),
    )
    this.heading = undefined
    for (const line of lines) {
      line.forEach((cell, column) => (this.widths[column] = Math.max(this.widths[column] ?? 0, cell.length)))
    }
    const padded = (cell: string, column: number, line: string[]): string =>
      column === line.length - 1 ? cell : cell.padEnd(this.widths[column]!)
    await print(...lines.map((line) => line.map(padded).join('  ').trimEnd()))
  }
}
