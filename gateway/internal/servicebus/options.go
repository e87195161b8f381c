package servicebus

import (
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

// maxMessages is the most that one response carries, however many are asked for.
const maxMessages = 10

// encoding is how messages are put into a response.
type encoding string

const (
	asReply   encoding = "asreply"
	single    encoding = "single"
	multiPart encoding = "multipart"
)

// options are the query of a request to the head.
type options struct {
	timeout  time.Duration
	count    int
	encoding encoding
}

func parseOptions(query string) (options, error) {
	o := options{count: 1, encoding: asReply}
	values, err := url.ParseQuery(strings.ToLower(query))
	if err != nil {
		return o, web.BadRequest("the query is malformed; write it like timeout=30&maxmessages=10&encoding=multipart")
	}
	for name, given := range values {
		if len(given) > 1 {
			return o, web.BadRequest("the option %s is given more than once", web.Quote(name))
		}
		if err := o.set(name, given[0]); err != nil {
			return o, err
		}
	}
	if o.count > 1 && o.encoding != multiPart {
		return o, web.BadRequest("maxmessages above 1 needs encoding=multipart")
	}
	return o, nil
}

func (o *options) set(name, value string) error {
	n, err := strconv.ParseUint(value, 10, 31)
	number := err == nil || errors.Is(err, strconv.ErrRange)
	switch name {
	case "timeout":
		if o.timeout = time.Duration(n) * time.Second; !number || o.timeout > web.MaxWait {
			return web.BadRequest("timeout must be whole seconds from 0 to %.0f, not %s", web.MaxWait.Seconds(), web.Quote(value))
		}
	case "maxmessages":
		if o.count = int(min(n, maxMessages)); !number || n == 0 {
			return web.BadRequest("maxmessages must be a whole number from 1 up, not %s", web.Quote(value))
		}
	case "encoding":
		if o.encoding = encoding(value); o.encoding != asReply && o.encoding != single && o.encoding != multiPart {
			return web.BadRequest("encoding must be asreply, single or multipart, not %s", web.Quote(value))
		}
	default:
		return web.BadRequest("the head has no option %s; it has timeout, maxmessages and encoding", web.Quote(name))
	}
	return nil
}
