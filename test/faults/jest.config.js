import base from '../../jest.config.js'

/** Apart from `npm test`, since it takes minutes and brings a Kafka cluster of its own. */
export default {
  ...base.projects[0],
  displayName: 'faults',
  rootDir: '../..',
  testMatch: ['<rootDir>/test/faults/suite.ts'],
  testTimeout: 400_000,
  verbose: true,
}
