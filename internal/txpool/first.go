package txpool

// First returns the first n accepted transactions, in the order in which they are to execute.
func (p *Pool) First(n int) [][]byte {
	var txs [][]byte
	for _, l := range []*list{&p.retry, &p.proposed, &p.prepared, &p.queued} {
		for e := l.head; e != nil && len(txs) < n; e = e.next {
			txs = append(txs, e.Data)
		}
	}
	return txs
}
