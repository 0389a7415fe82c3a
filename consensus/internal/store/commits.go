package store

import "fmt"

// Cursor is a position in the epoch's commits. Its zero value is before the first.
type Cursor struct {
	// Next is the index of the commit at the cursor.
	Next uint64
	from key
}

// Pass moves the cursor past a commit, wherever it was read from.
func (c *Cursor) Pass(commit *Commit) {
	c.Next = commit.Index + 1
	if commit.Closing != nil {
		c.from = key{view: commit.View + 1}
	} else {
		c.from = roundKey(commit.View, commit.Round+1, 0)
	}
}

// Read loads the commit at the cursor, which must be stored.
func (c *Cursor) Read(kv KV) (Commit, error) {
	var at key
	err := scan(kv, c.from, func(k key) bool {
		at = k
		return k.section != sectionCommit
	})
	if err != nil {
		return Commit{}, err
	}
	at.section = sectionCommit
	value, err := kv.Get(at.bytes())
	if err != nil {
		return Commit{}, err
	}
	commit, refs, err := decodeCommit(c.from.view, value)
	if err != nil {
		return Commit{}, err
	}
	if value == nil || commit.Index != c.Next {
		return Commit{}, fmt.Errorf("commit %d is missing", c.Next)
	}
	for _, r := range refs {
		v, err := readVertex(kv, Location{commit.View, r})
		if err != nil {
			return Commit{}, err
		}
		commit.Vertices = append(commit.Vertices, v)
	}
	return commit, nil
}
