import { it } from 'node:test'
import { newestNode, run } from './support.js'

it('holds responses on the newest Node', { skip: newestNode.skip }, () => {
  const jest = ['--experimental-vm-modules', 'node_modules/jest/bin/jest.js']
  run('.', newestNode.path, ...jest, 'test/stores/hold-headers.spec.ts')
})
