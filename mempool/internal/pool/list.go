package pool

import "time"

// entry is a transaction in the pool. The list that holds it is its stage.
type entry struct {
	Tx
	list       *list
	prev, next *entry
	// seq is the payload that carries it, once it is proposed.
	seq uint64
	// suspect marks one that is to be tried again: it failed in a block ahead of its turn or, if it is
	// rejected too, it was in a part of a block that the app refused.
	suspect, rejected bool
	retries           int
	// restored marks one from before a restart, and executed one that has failed in a block, which a
	// restart does not try again.
	restored, executed bool
	// adopted marks one that came from the app, and version is the change that added it.
	adopted bool
	version uint64
	// admitted is when it or its original was accepted, or 0 if that is unknown or its latency is counted.
	admitted time.Duration
}

// list is intrusive so that an entry moves or leaves in constant time, without allocating.
type list struct {
	head, tail *entry
	len        int
	bytes      int64
}

// insert takes e out of its list, if any, and puts it before mark, or last if mark is nil.
func (l *list) insert(e, mark *entry) {
	e.unlink()
	e.list, e.next = l, mark
	if mark == nil {
		e.prev, l.tail = l.tail, e
	} else {
		e.prev, mark.prev = mark.prev, e
	}
	if e.prev == nil {
		l.head = e
	} else {
		e.prev.next = e
	}
	l.len++
	l.bytes += int64(len(e.Data))
}

func (l *list) push(e *entry) { l.insert(e, nil) }

func (e *entry) unlink() {
	l := e.list
	if l == nil {
		return
	}
	if e.prev == nil {
		l.head = e.next
	} else {
		e.prev.next = e.next
	}
	if e.next == nil {
		l.tail = e.prev
	} else {
		e.next.prev = e.prev
	}
	l.len--
	l.bytes -= int64(len(e.Data))
	e.list, e.prev, e.next = nil, nil, nil
}
