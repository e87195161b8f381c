GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := .tools/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint

.PHONY: build test lint

build:
	CGO_ENABLED=0 go build -trimpath -o cdmigw ./cmd/cdmigw

# Each package starts brokers of its own, so only two run at a time. Results are
# never cached, because go test cannot see that a broker was upgraded.
test:
	scripts/install-test-dependencies
	go test -race -count=1 -p 2 -timeout 15m ./...

lint: $(GOLANGCI_LINT)
	scripts/check-format
	go build ./...
	go vet ./...
	$(GOLANGCI_LINT) run --allow-serial-runners ./...

$(GOLANGCI_LINT):
	GOBIN="$(CURDIR)/$(@D)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
