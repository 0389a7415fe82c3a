package abci_test

import (
	"errors"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/seglog"
)

// setNote changes a note in the store of a stopped node.
func (n *node) setNote(name string, value []byte) {
	log, err := seglog.Open(n.file("lifefin/notes"), seglog.Options{Label: seglog.Label{Kind: "notes", Format: store.Format}, MustExist: true})
	require.NoError(n.cluster.t, err)
	var batch seglog.Batch
	batch.Put([]byte(name), value)
	_, err = batch.AppendTo(log)
	require.NoError(n.cluster.t, errors.Join(err, log.Close()))
}
