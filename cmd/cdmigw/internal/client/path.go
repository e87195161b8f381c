package client

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// Path leads to an object. It starts with a slash, and a container's ends with one.
type Path string

// ParsePath reads a path as a user types it, with or without its first slash.
func ParsePath(text string) (Path, error) {
	switch {
	case text == "":
		return "", errors.New("the path is empty; give one such as /orders")
	case strings.Contains(text, "://"):
		return "", errors.New("give a path such as /orders, and the gateway's address with --server")
	}
	path := "/" + strings.TrimPrefix(text, "/")
	// A Service Bus tail takes any body, so it would store a CDMI request as one message.
	if rest, ok := strings.CutPrefix(path, "/servicebus/"); ok {
		return "", fmt.Errorf("/servicebus/ is the root of the Service Bus protocol; give the path without it, /%s", rest)
	}
	return Path(path), nil
}

// ParseQueue is ParsePath for a path that must be a queue's.
func ParseQueue(text string) (Path, error) {
	path, err := ParsePath(text)
	if err == nil && path.IsContainer() {
		err = fmt.Errorf("%s ends with a slash, as a container does; give a queue's path", path)
	}
	return path, err
}

// IsContainer goes by the slash at the end.
func (p Path) IsContainer() bool { return strings.HasSuffix(string(p), "/") }

// Parent returns the container above. The root is its own.
func (p Path) Parent() Path {
	return p[:max(0, strings.LastIndex(strings.TrimSuffix(string(p), "/"), "/"))] + "/"
}

func (p Path) escaped() string {
	names := strings.Split(string(p), "/")
	for i, name := range names {
		names[i] = url.PathEscape(name)
	}
	return strings.Join(names, "/")
}
