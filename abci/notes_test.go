package abci_test

import (
	"errors"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
)

// setNote changes a note in the store of a stopped node.
func (n *node) setNote(name string, value []byte) {
	db, err := kv.Open(n.file("lifefin/notes"), kv.Options{Label: seglog.Label{Kind: "notes", Format: 2}})
	require.NoError(n.cluster.t, err)
	var batch kv.Batch
	batch.Put([]byte(name), value)
	require.NoError(n.cluster.t, errors.Join(db.Write(&batch), db.Close()))
}
