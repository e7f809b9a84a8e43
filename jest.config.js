const project = {
  extensionsToTreatAsEsm: ['.ts'],
  transform: {
    '\\.ts$': [
      'ts-jest',
      {
        useESM: true,
        tsconfig: {
          module: 'esnext',
          moduleResolution: 'bundler',
          target: 'es2023',
          isolatedModules: true,
          verbatimModuleSyntax: true,
          esModuleInterop: true,
          experimentalDecorators: true,
        },
      },
    ],
  },
  moduleNameMapper: {
    // Nest's Fastify adapter requires an ESM-only version, which Node can do and jest cannot.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    '^#(scavenger|session-api)$': '<rootDir>/apps/$1/src/index.ts',
    '^#(process|settings)$': '<rootDir>/libs/startup/src/$1/index.ts',
    '^#startup$': '<rootDir>/libs/startup/src/opening/index.ts',
    '^#metrics$': '<rootDir>/libs/startup/src/metrics/metrics.ts',
    '^#testing$': '<rootDir>/libs/in-process/src/testing/index.ts',
    '^#client/core$': '<rootDir>/libs/client/src/core.ts',
    '^#credentials$': '<rootDir>/libs/domain/src/credentials.ts',
    '^#(async|client|codec|contract|domain|engine|host|in-process|log|projections)$':
      '<rootDir>/libs/$1/src/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.ts', '$1.js'],
  },
}

export default {
  testTimeout: 60_000,
  maxWorkers: 1,
  workerIdleMemoryLimit: '1GB',
  projects: [
    { ...project, displayName: 'unit', testMatch: ['<rootDir>/{apps,libs,test}/**/*.spec.ts'] },
    {
      ...project,
      displayName: 'e2e',
      globalSetup: '<rootDir>/test/support/kafka-setup.js',
      globalTeardown: '<rootDir>/test/support/kafka-teardown.js',
      testMatch: ['<rootDir>/{examples,test}/**/*.e2e-spec.ts'],
    },
  ],
}
