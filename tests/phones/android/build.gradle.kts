// The smoke test of the AAR, for .github/workflows/phones.yml.

plugins {
    id("com.android.library") version "8.13.0"
    kotlin("android") version "2.2.21"
    kotlin("plugin.serialization") version "2.2.21"
}

kotlin { jvmToolchain(17) }

android {
    namespace = "triplicate.smoke"
    compileSdk = 35
    defaultConfig {
        minSdk = 24
        testInstrumentationRunner = "androidx.test.runner.AndroidJUnitRunner"
        testInstrumentationRunnerArguments["relayLink"] = System.getenv("RELAY_LINK").orEmpty()
    }
}

dependencies {
    androidTestImplementation("triplicate:triplicate-android:0.1.0")
    androidTestImplementation("androidx.test:runner:1.6.2")
}
