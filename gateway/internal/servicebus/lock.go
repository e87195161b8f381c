package servicebus

import (
	"net/http"
	"strconv"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const (
	lockHeader    = "X-MS-Message-Lock"
	expiresHeader = "Cdmigw-Lock-Expires"
	attemptHeader = "Cdmigw-Attempt"
)

func (r *request) serveLock(id string) error {
	end := r.service.Complete
	switch r.method {
	case http.MethodDelete:
	case http.MethodPut:
		end = r.service.Unlock
	case http.MethodPost:
		expires, err := r.service.Renew(r.ctx, r.who, id, r.token)
		if err == nil {
			r.c.Response().Header().Set(expiresHeader, expires.UTC().Format(http.TimeFormat))
		}
		return r.done(err)
	default:
		return notAllowed(r.c, "DELETE, PUT, POST", "DELETE completes a lock, PUT releases it and POST renews it")
	}
	if err := r.requireEmpty(); err != nil {
		return err
	}
	return r.done(end(r.ctx, r.who, id, r.token))
}

// describeLock adds a message's lock, if it has one, to a response or a MIME part.
func (r *request) describeLock(header http.Header, m mapping.Locked) {
	if m.Token == "" {
		return
	}
	// Scripts match the name as the protocol spells it, which Set would change.
	header[lockHeader] = []string{address{r.names, lock, m.Token}.uri(web.Base(r.c))}
	header.Set(expiresHeader, m.Expires.UTC().Format(http.TimeFormat))
	header.Set(attemptHeader, strconv.Itoa(m.Attempt))
}
