#pragma once

namespace faiss_bebr {

/// A borrowed callable, for a parameter. Unlike std::function, it never allocates.
template <class Signature>
class FunctionRef;

template <class... Arguments>
class FunctionRef<void(Arguments...)> {
public:
    template <class Callable>
    FunctionRef(const Callable& callable)  // NOLINT(google-explicit-constructor)
        : callable_(&callable), call_([](const void* own, Arguments... arguments) {
              (*static_cast<const Callable*>(own))(arguments...);
          }) {}

    void operator()(Arguments... arguments) const { call_(callable_, arguments...); }

private:
    const void* callable_;
    void (*call_)(const void*, Arguments...);
};

}  // namespace faiss_bebr
