import base from '../../jest.config.js'

/** Apart from `npm test`, since it needs Helm, Kubernetes and Prometheus. */
export default {
  ...base.projects[1],
  displayName: 'deploy',
  rootDir: '../..',
  testMatch: ['<rootDir>/test/deploy/*.deploy.ts'],
  testTimeout: 90_000,
  maxWorkers: 1,
  verbose: true,
}
