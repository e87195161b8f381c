package metrics

import (
	"net/http"
	"strings"

	"github.com/labstack/echo/v4"
)

// Operation is a kind of request. There are few, so that no client can add a series.
type Operation uint8

// The operations, by front end.
const (
	Enqueue Operation = iota
	Read
	// Wait is a read that may wait for a value, whose latency says nothing of health.
	Wait
	Acknowledge
	Write
	Delete

	Send
	Take
	Lock
	Manage
	Token

	Health
	API
	Backup
	Other

	operationCount
)

var labels = [operationCount]struct{ frontEnd, name string }{
	Enqueue: {"cdmi", "enqueue"}, Read: {"cdmi", "read"}, Wait: {"cdmi", "wait"},
	Acknowledge: {"cdmi", "acknowledge"}, Write: {"cdmi", "write"}, Delete: {"cdmi", "delete"},

	Send: {"servicebus", "send"}, Take: {"servicebus", "take"}, Lock: {"servicebus", "lock"},
	Manage: {"servicebus", "manage"}, Token: {"servicebus", "token"},

	Health: {"gateway", "health"}, API: {"gateway", "api"}, Backup: {"gateway", "backup"}, Other: {"gateway", "other"},
}

func (o Operation) String() string { return labels[o].frontEnd + "." + labels[o].name }

// OperationOf classifies a request that has been answered.
func OperationOf(c echo.Context) Operation {
	r, created := c.Request(), c.Response().Status == http.StatusCreated
	switch route := c.Path(); {
	case route == "/*":
		return cdmiOperation(r, created)
	case strings.HasPrefix(route, "/servicebus"):
		return busOperation(r, created)
	case route == "/issuetoken.aspx":
		return Token
	case route == "/-/healthy", route == "/-/ready":
		return Health
	case route == "/-/api/backup":
		return Backup
	case strings.HasPrefix(route, "/-/api"):
		return API
	}
	return Other
}

func cdmiOperation(r *http.Request, created bool) Operation {
	switch {
	case r.Method == http.MethodPost && !created:
		return Enqueue
	case r.Method == http.MethodPost, r.Method == http.MethodPut, r.Method == http.MethodPatch:
		return Write
	case r.Method == http.MethodDelete && r.URL.RawQuery != "":
		return Acknowledge
	case r.Method == http.MethodDelete:
		return Delete
	case strings.Contains(r.Header.Get("Prefer"), "wait"):
		return Wait
	}
	return Read
}

// LockMark comes before the token in the path of a Service Bus lock.
const LockMark = "!(queue/locks/"

func busOperation(r *http.Request, created bool) Operation {
	switch path := r.URL.Path; {
	case strings.Contains(path, LockMark):
		return Lock
	case strings.Contains(path, "!(queue/head)"):
		return Take
	case created, r.Method == http.MethodGet, r.Method == http.MethodHead, strings.Contains(path, "!(queue"):
		return Manage
	}
	return Send
}
