package web

import (
	"net/http"
	"sync/atomic"

	"github.com/labstack/echo/v4"
)

const (
	accountKey = "account"
	// requestBytes is what any request costs: its stack, its buffers and its headers.
	requestBytes = 16 << 10
	// copies is how often a body or a value is in memory on its way through: as it
	// came, decoded, and in the buffers to and from a broker and the index.
	copies = 4
)

var errOverloaded = Fail(http.StatusServiceUnavailable, "the gateway is overloaded: the requests under way have used up limits.memory_bytes")

// Budget bounds the memory of the requests under way. One that does not fit is turned
// away, since waiting would hold memory too.
type Budget struct {
	limit int64
	// Half is for the requests themselves and half for their payloads, so that large
	// enqueues cannot keep out the deletes that drain a queue.
	requests, payloads atomic.Int64
}

// NewBudget returns a budget of a number of bytes.
func NewBudget(bytes int) *Budget { return &Budget{limit: int64(bytes)} }

type account struct {
	budget  *Budget
	charged int64
}

// Admit is the middleware that opens and closes each request's account.
func (b *Budget) Admit(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		a := &account{budget: b}
		defer func() {
			b.requests.Add(-1)
			a.refund()
		}()
		if b.requests.Add(1)*requestBytes > b.limit/2 {
			return errOverloaded
		}
		c.Set(accountKey, a)
		return next(c)
	}
}

func (a *account) refund() {
	a.budget.payloads.Add(-a.charged)
	a.charged = 0
}

// Room refuses a request that will have to Overdraw, while the payloads are over their half.
func Room(c echo.Context) error {
	if a, ok := c.Get(accountKey).(*account); ok && a.budget.payloads.Load()-a.charged > a.budget.limit/2 {
		return errOverloaded
	}
	return nil
}

// Overdraw is Charge for values that have been taken, and so cannot be refused.
func Overdraw(c echo.Context, bytes int) {
	if a, ok := c.Get(accountKey).(*account); ok {
		a.charge(bytes)
	}
}

// charge returns what all requests have used.
func (a *account) charge(bytes int) int64 {
	cost := int64(bytes) * copies
	a.charged += cost
	return a.budget.payloads.Add(cost)
}

// Charge accounts for bytes of bodies or values until the request ends. A request
// that is the only large one always fits, however small the budget.
func Charge(c echo.Context, bytes int) error {
	a, ok := c.Get(accountKey).(*account)
	if !ok {
		return nil
	}
	if used := a.charge(bytes); used > a.budget.limit/2 && used > a.charged && a.charged > requestBytes {
		a.refund()
		return errOverloaded
	}
	return nil
}
