package certify

// Jump takes a certifier that has had no block to the height that state sync has restored.
func (c *Certifier) Jump(height int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.height = height
	clear(c.ballots)
}
