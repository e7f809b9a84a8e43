// The recipes' types are checked once, for all the frameworks.
export default { typescript: { ignoreBuildErrors: true }, turbopack: { root: `${import.meta.dirname}/..` } }
