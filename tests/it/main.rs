//! Tests of the binary, as users run it. They share one executable, so that it is linked once.

mod appliance;
mod audit;
mod bird_lab;
mod console;
mod downloads;
mod dump;
mod feeds;
mod knowledge;
mod layers;
mod manual;
mod mesh;
mod mitigation;
mod onboarding;
mod packaging;
mod passwords;
mod released;
mod replay;
mod simulate;
mod speaker;
mod support;
