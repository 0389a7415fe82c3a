package jsonrpc

import (
	"errors"
	"fmt"
	"math"

	"github.com/lifefin/lifefin/rpc/internal/index"
)

const (
	defaultPerPage = 30
	maxPerPage     = 100
)

// paging is a request's page and per_page.
type paging struct{ page, perPage int }

func newPaging(page, perPage *int) paging {
	p := paging{page: 1, perPage: defaultPerPage}
	if page != nil {
		p.page = *page
	}
	if perPage != nil && *perPage > 0 {
		p.perPage = min(*perPage, maxPerPage)
	}
	return p
}

func (p paging) skip() int { return (min(max(p.page, 1), math.MaxInt/maxPerPage) - 1) * p.perPage }

// check refuses a page that a list of that length lacks. An empty list has one.
func (p paging) check(total int) error {
	if pages := max(1, (total+p.perPage-1)/p.perPage); p.page < 1 || p.page > pages {
		return fmt.Errorf("page should be within [1, %d] range, given %d", pages, p.page)
	}
	return nil
}

func (p paging) window(order string) (index.Window, error) {
	if order != "asc" && order != "desc" {
		return index.Window{}, errors.New("expected order_by to be either `asc` or `desc` or empty")
	}
	return index.Window{Skip: p.skip(), Limit: p.perPage, Descending: order == "desc"}, nil
}

// pageBudget counts the bytes of a page.
type pageBudget struct{ items, bytes int }

func (b *pageBudget) add(bytes int) error {
	if b.bytes += bytes; b.items > 0 && b.bytes > maxPageBytes {
		return fmt.Errorf("the page holds more than %d MiB: ask for a per_page of %d or less", maxPageBytes>>20, b.items)
	}
	b.items++
	return nil
}
