package sim

import (
	"bytes"

	"github.com/google/btree"

	"github.com/lifefin/lifefin/consensus/internal/store"
)

// disk implements [store.KV]. A crash loses what is staged.
type disk struct {
	tree   *btree.BTreeG[store.Write]
	staged []store.Write
	size   int64
}

func newDisk() *disk {
	return &disk{tree: btree.NewG(16, func(a, b store.Write) bool { return bytes.Compare(a.Key, b.Key) < 0 })}
}

func (d *disk) put(writes []store.Write) {
	for _, w := range writes {
		old, _ := d.tree.ReplaceOrInsert(w)
		d.size += int64(len(w.Key) + len(w.Value) - len(old.Key) - len(old.Value))
	}
}

func (d *disk) sync() {
	d.put(d.staged)
	d.staged = d.staged[:0]
}

func (d *disk) Get(key []byte) ([]byte, error) {
	w, _ := d.tree.Get(store.Write{Key: key})
	return w.Value, nil
}

func (d *disk) Scan(from, to []byte, visit func(key []byte) bool) error {
	d.tree.AscendRange(store.Write{Key: from}, store.Write{Key: to}, func(w store.Write) bool { return visit(w.Key) })
	return nil
}

func (d *disk) Last() ([]byte, error) {
	w, _ := d.tree.Max()
	return w.Key, nil
}
