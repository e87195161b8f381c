package adapters

import "errors"

// Every error from a driver wraps one of these classes, and holds no credential.
var (
	// ErrUnavailable means the broker is down, blocked, throttling or full.
	ErrUnavailable = errors.New("the broker is unavailable")
	// ErrDenied means the broker rejected the gateway's credentials or rights.
	ErrDenied = errors.New("the broker denied the gateway access")
	// ErrNoQueue means the queue does not exist in the broker.
	ErrNoQueue = errors.New("the queue does not exist in the broker")
	// ErrTooLarge means a message is over the broker's size limit.
	ErrTooLarge = errors.New("the message is too large for the broker")
	// ErrRefused means the broker will never accept the request as it stands.
	ErrRefused = errors.New("the broker refused the request")
)

// ErrUnconfirmed is wrapped beside a class when a failed publish may have stored
// messages that it does not count as confirmed.
var ErrUnconfirmed = errors.New("the broker may have stored the message")
