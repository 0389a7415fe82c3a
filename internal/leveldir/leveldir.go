// Package leveldir opens goleveldb directories, also those whose creation a crash cut short.
package leveldir

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/opt"
)

// Open is [leveldb.OpenFile]. goleveldb writes its first manifest before the file that points to it,
// and takes a directory that is caught in between for a corrupt one, though it holds no data.
func Open(dir string, options *opt.Options) (*leveldb.DB, error) {
	return OpenWith(dir, func() (*leveldb.DB, error) { return leveldb.OpenFile(dir, options) })
}

// OpenWith is [Open] for a caller that has its own way to open dir.
func OpenWith(dir string, open func() (*leveldb.DB, error)) (*leveldb.DB, error) {
	db, err := open()
	if !errors.IsCorrupted(err) {
		return db, err
	}
	leftovers := unfinished(dir)
	if len(leftovers) == 0 {
		return nil, err
	}
	for _, name := range leftovers {
		if err := os.Remove(filepath.Join(dir, name)); err != nil {
			return nil, err
		}
	}
	return open()
}

// unfinished lists the files of an interrupted creation, or none if dir ever got further than that.
func unfinished(dir string) (leftovers []string) {
	entries, _ := os.ReadDir(dir) // without a listing, the caller reports the corruption
	for _, entry := range entries {
		switch name := entry.Name(); {
		case name == "MANIFEST-000000", name == "CURRENT.0":
			leftovers = append(leftovers, name)
		case name != "LOCK" && !strings.HasPrefix(name, "LOG"):
			return nil
		}
	}
	return leftovers
}
