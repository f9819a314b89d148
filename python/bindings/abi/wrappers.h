#pragma once

namespace faiss_bebr::wheel {

// Host::take_over_wrapper. The index keeps its place and its class.

void take_over_transform(void* index);
void take_over_refine(void* index);

}  // namespace faiss_bebr::wheel
