package runs

import (
	"context"
	"slices"
)

// fanout is how many runs of one tier make one of the next.
const fanout = 8

// startMerges needs t.editing. Each tier merges apart, so that a long merge does not hold up the short ones.
func (t *Table) startMerges() {
	for start, end := 0, 0; start < len(t.runs) && t.ctx.Err() == nil; start = end {
		// A lower tier is older than a higher one only after merges ended out of turn. It joins in.
		tier := t.runs[start].Tier
		for end = start; end < len(t.runs) && !t.runs[end].busy && t.runs[end].Tier >= tier; end++ {
			tier = t.runs[end].Tier
		}
		if end = max(end, start+1); end-start < fanout {
			continue
		}
		old := t.claim(start, end)
		t.merging.Go(func() { _ = t.merge(t.ctx, old, tier+1, t.options.Live(), nil) }) // Wait reports it
	}
}

func (t *Table) claim(start, end int) []*run {
	old := slices.Clone(t.runs[start:end])
	for _, r := range old {
		r.busy = true
	}
	return old
}

// Rewrite merges into one the runs from the first that has a value whose first word is at least from. It
// keeps the entries that pass, and sets the mark unless that is nil. Entries in memory are left alone.
func (t *Table) Rewrite(ctx context.Context, from uint64, keep func(*Entry) bool, mark []byte) error {
	defer context.AfterFunc(ctx, t.wake)()
	t.editing.Lock()
	for ctx.Err() == nil && slices.ContainsFunc(t.runs, func(r *run) bool { return r.busy }) {
		t.merged.Wait()
	}
	start := slices.IndexFunc(t.runs, func(r *run) bool { return r.High >= from })
	var old []*run
	if start >= 0 && ctx.Err() == nil {
		old = t.claim(start, len(t.runs))
	}
	t.editing.Unlock()
	switch {
	case len(old) > 0:
		return t.merge(ctx, old, max(old[0].Tier, 1), keep, mark)
	case ctx.Err() != nil || mark == nil:
		return ctx.Err()
	}
	return t.fail(t.replace(nil, nil, mark))
}

func (t *Table) wake() {
	t.editing.Lock()
	defer t.editing.Unlock()
	t.merged.Broadcast()
}

func (t *Table) merge(ctx context.Context, old []*run, tier uint64, keep func(*Entry) bool, mark []byte) error {
	r, err := t.build(tier, func(b *builder) error {
		if err := mergeInto(ctx, b, old, keep); err != nil {
			return err
		}
		return t.options.Settle() // entries are dropped for what the owner has written, perhaps not synced
	})
	if err == nil {
		err = t.replace(old, r, mark)
	}
	err = t.fail(err)
	t.editing.Lock()
	defer t.editing.Unlock()
	for _, r := range old {
		r.busy = false
	}
	t.merged.Broadcast()
	return err
}

func mergeInto(ctx context.Context, b *builder, old []*run, keep func(*Entry) bool) error {
	// The cursors go from the newest run to the oldest, and words has the first word of each one's key.
	var cursors []*cursor
	var words []uint64
	for _, r := range slices.Backward(old) {
		c := &cursor{run: r, buffer: make([]byte, min(bufferPages, r.pages())*pageBytes)}
		if _, err := c.advance(); err != nil { // no run is empty
			return err
		}
		cursors, words = append(cursors, c), append(words, c.Key[0])
	}
	var last Key
	for taken := 0; len(cursors) > 0; taken++ {
		if taken%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		least, word := 0, slices.Min(words)
		for words[least] != word {
			least++
		}
		for i := least + 1; i < len(words); i++ {
			if words[i] == word && cursors[i].Key.compare(&cursors[least].Key) < 0 {
				least = i
			}
		}
		c := cursors[least]
		if (b.Count == 0 || c.Key != last) && keep(&c.Entry) {
			last = c.Key
			if err := b.add(&c.Entry); err != nil {
				return err
			}
		}
		more, err := c.advance()
		if err != nil {
			return err
		}
		if words[least] = c.Key[0]; !more {
			cursors, words = slices.Delete(cursors, least, least+1), slices.Delete(words, least, least+1)
		}
	}
	return nil
}
