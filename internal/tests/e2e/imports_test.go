package e2e

// The go command cannot see what TestMain builds. With this import, a change anywhere in the node
// still keeps it from answering with a cached result.
import _ "github.com/lifefin/lifefin/internal/tools/localnet"
