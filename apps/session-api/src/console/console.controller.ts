import { hash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, extname, join, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Controller, Get, NotFoundException, Req, Res } from '@nestjs/common'
import type { FastifyReply, FastifyRequest } from 'fastify'

interface Asset {
  body: Buffer
  headers: Record<string, string>
}

const FOLDER = fileURLToPath(new URL('../../console', import.meta.url))
const PAGE = 'index.html'

/** Each file lies beside its package's entry point, which is found wherever the package was installed. */
const VENDOR = {
  'vendor/preact.js': ['preact', 'preact.mjs'],
  'vendor/hooks.js': ['preact/hooks', 'hooks.mjs'],
  'vendor/htm.js': ['htm', 'htm.mjs'],
  'vendor/uplot.js': ['uplot', 'uPlot.esm.js'],
  'vendor/uplot.css': ['uplot', 'uPlot.min.css'],
} as const

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
}

/** Serves the console's files, which hold no data and so need no key. A request's path never reaches the disk. */
@Controller()
export class ConsoleController {
  private assets?: Map<string, Asset>

  @Get()
  page(@Req() request: FastifyRequest, @Res() reply: FastifyReply): void {
    this.send(PAGE, request, reply)
  }

  @Get('console/*')
  file(@Req() request: FastifyRequest<{ Params: { '*': string } }>, @Res() reply: FastifyReply): void {
    // The page's links are relative, so they work only when it is served at the root.
    if (request.params['*'] === PAGE) throw new NotFoundException()
    this.send(request.params['*'], request, reply)
  }

  private send(name: string, request: FastifyRequest, reply: FastifyReply): void {
    const asset = (this.assets ??= readAssets()).get(name)
    if (!asset) throw new NotFoundException()
    void reply.headers(asset.headers)
    if (request.headers['if-none-match'] === asset.headers.etag) void reply.code(304).send()
    else void reply.send(asset.body)
  }
}

function readAssets(): Map<string, Asset> {
  const require = createRequire(import.meta.url)
  const paths = new Map<string, string>()
  for (const name of readdirSync(FOLDER, { recursive: true, encoding: 'utf8' })) {
    paths.set(name.replaceAll(sep, '/'), join(FOLDER, name))
  }
  for (const [name, [entry, file]] of Object.entries(VENDOR)) {
    paths.set(name, join(dirname(require.resolve(entry)), file))
  }

  const policy = policyFor(readFileSync(join(FOLDER, PAGE), 'utf8'))
  const assets = new Map<string, Asset>()
  for (const [name, path] of paths) {
    const type = TYPES[extname(name)]
    if (!type) continue
    const body = readFileSync(path)
    const headers = {
      'content-type': type,
      'content-security-policy': policy,
      'referrer-policy': 'no-referrer',
      'cross-origin-opener-policy': 'same-origin',
      'cache-control': 'no-cache',
      etag: `"${hash('sha256', body, 'base64url')}"`,
    }
    assets.set(name, { body, headers })
  }
  return assets
}

/** The Content-Security-Policy. The import map is the only inline script, and browsers hash it with LF line ends. */
function policyFor(page: string): string {
  const importMap = /<script type="importmap">(.*?)<\/script>/s.exec(page)![1]!.replaceAll('\r\n', '\n')
  return [
    "default-src 'none'",
    `script-src 'self' 'sha256-${hash('sha256', importMap, 'base64')}'`,
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; ')
}
