package tally

// maxBounds lets a histogram be copied by assignment.
const maxBounds = 15

// Histogram counts values by the first bound that they do not exceed.
type Histogram struct {
	Count  uint64
	Sum    float64
	bounds []float64
	counts [maxBounds]uint64
}

func histogram(bounds ...float64) Histogram { return Histogram{bounds: bounds} }

// Observe counts one value.
func (h *Histogram) Observe(value float64) {
	h.Count++
	h.Sum += value
	for i, bound := range h.bounds {
		if value <= bound {
			h.counts[i]++
			return
		}
	}
}

// Buckets returns how many values were at most each bound.
func (h *Histogram) Buckets() map[float64]uint64 {
	buckets := make(map[float64]uint64, len(h.bounds))
	var total uint64
	for i, bound := range h.bounds {
		total += h.counts[i]
		buckets[bound] = total
	}
	return buckets
}
